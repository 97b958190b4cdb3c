"""The plant's own name, clock and currency. The advice reads `local`, which lies below the rest."""
