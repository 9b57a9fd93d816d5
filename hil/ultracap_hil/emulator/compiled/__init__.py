"""The quick engine: processor, flash cache, PIO, DMA and ADC in C, among rp2040py's other peripherals."""
