"""What is sent: a link's settings, a burst's layout, and one file for each scheme."""
