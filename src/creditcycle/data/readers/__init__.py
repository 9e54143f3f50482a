"""From bytes to named columns of dates, numbers and text, whatever the table."""
