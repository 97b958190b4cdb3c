"""The compiled stages that each reading passes. They work on the arrays of `layout`, and know no names or words."""
