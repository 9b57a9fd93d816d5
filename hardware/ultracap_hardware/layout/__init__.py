"""Places and routes the circuit on a board of four layers, which KiCad then checks and exports."""
