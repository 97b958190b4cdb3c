"""The database: connections, tables, migrating and paging."""
