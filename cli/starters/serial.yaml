# With no board at hand, `beamloop emulate` on this file prints a port to put here.
driver:
  type: serial
  port: /dev/ttyUSB0        # or COM3, or any pyserial URL
  # board: opensource-ris   # a built-in profile or your own file; without one, the framed protocol
