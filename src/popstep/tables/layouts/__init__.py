"""Where the labels and the values are in a grid that no publisher's reader claims."""
