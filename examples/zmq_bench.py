"""A bench for protocol 1 that needs only pyzmq. Its argument is the endpoint to listen on."""

import json
import sys

import zmq

BENCH = {"protocol": 1, "elements": 16, "states": 64, "users": ["near", "far"]}
BENCH |= {"readings": "none", "max_probes": 0, "power_control": True}


def drive(codes, powers_dbm):
    """Your hardware goes here. A power of None is off. Return the codes as read back."""
    print("codes", codes, "powers_dbm", powers_dbm, flush=True)
    return codes


socket = zmq.Context().socket(zmq.REP)
socket.bind(sys.argv[1] if sys.argv[1:] else "tcp://127.0.0.1:5600")
print("listening at", socket.last_endpoint.decode(), flush=True)
hold_s = None
while True:
    heard = socket.poll(hold_s and hold_s * 1000)
    reply = {"ok": True}
    try:
        request = json.loads(socket.recv()) if heard else {"id": None, "op": "safe"}
        reply["id"] = request["id"]
        if request["op"] == "describe":
            reply |= BENCH
        elif request["op"] == "apply":
            hold_s = float(request.get("hold_s") or 0) or None
            reply["codes"] = drive(request["codes"], request["powers_dbm"])
        elif request["op"] == "safe":
            drive([0] * 16, [None, None])
            hold_s = None
        elif request["op"] != "ping":
            raise ValueError(f"no such op: {request['op']}")
    except Exception as error:  # a REP socket must answer every request
        reply |= {"ok": False, "error": repr(error)}
    if heard:
        socket.send_json(reply)
