# With no bench at hand, `beamloop serve-bench` on this file serves the simulator here.
driver:
  type: zmq
  endpoint: tcp://127.0.0.1:5600
  timeout_s: 1.0
