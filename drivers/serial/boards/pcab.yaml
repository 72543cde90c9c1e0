# A PCAB unit on RS-485. Source: github.com/mw-eng/PCAB_Debugger, PCAB_Debugger_RP2040.
version: 1
elements: 15
bits: 6
port: {baud: 1000000}
prefix: '#0010 '  # the unit's serial number
terminator: "\n"
element: 'SetDPS {index} {code}'
first_index: 1
latch: [WrtDPS]
ok: 'DONE >'
error: 'ERR >'
echo: true
read_back:
  command: GetDPS now 0
  # One line a shifter in the unit's CUI mode, and one list in its GUI mode.
  reply: 'Now DPS\[(?P<index>\d+)\].*\(0d(?P<code>\d+),|^(?P<codes>\d+(,\d+){14})$'
  optional: true
