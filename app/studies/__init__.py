"""The optimisations and fits that users submit as jobs."""
