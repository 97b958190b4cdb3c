"""Waveforms as files: JSON, WAV, a table, or many in a zip."""
