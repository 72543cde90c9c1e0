# Every later release must go on reading this file.
version: 1
elements: 3
bits: 3
states: 8
port: {baud: 57600, data_bits: 8, parity: none, stop_bits: 1, flow_control: none, dtr: no, rts: no}
boot_s: 2
banner: 'Shifter box'
prefix: '@'
terminator: "\r\n"
setup: [REMOTE, 'GAIN 0']
element: 'PH {index:02d} {degrees:.1f}'
latch: [GO]
park: [LOCAL]
gap_s: 0.001
settle_s: 0.001
separator: ' '
first_index: 1
element_map: [3, 1, 2]
reverse: false
ok: '^OK'
error: '^E\d+'
echo: true
hello: ID
read_back:
  command: DUMP
  reply: 'CH(?P<index>\d+)=(?P<degrees>[\d.]+)'
  optional: false
