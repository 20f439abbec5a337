"""What several studies use. None of it is a study."""
