"""What is drawn: Qt widgets and saved plots."""
