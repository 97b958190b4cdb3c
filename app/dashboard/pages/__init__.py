"""One file for each part of the dashboard's menu."""
