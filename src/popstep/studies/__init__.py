"""One module or folder for each question, with the closed forms that only it uses."""
