# make uart-test: the LIN master on Linux's 8250 driver, in a QEMU guest.

# The source of a kernel module that models a 16550A, a transceiver and a sensor.
UART_MODEL ?= ../shared/uart/linuart.c

.PHONY: uart-test

uart-test: $(VENV)/.built
	$(BIN)/python tests/uart/run.py $(UART_MODEL) $(ARGS)
