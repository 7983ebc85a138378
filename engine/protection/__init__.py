"""What relay elements do with the quantities that they measure."""
