"""What every HTTP route shares: limits, problems, paging and tables for download."""
