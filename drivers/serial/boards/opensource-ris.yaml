# The Open Source RIS, over USB. Source: github.com/mheinri/OpenSourceRIS, README.md.
version: 1
elements: 256
bits: 1
port: {baud: 115200}
banner: '#READY'
terminator: "\n"
array: '!0x{packed:X}'
ok: '#OK$'        # it meets a bad command with silence
error: '#ERROR$'
read_back:
  command: '?Pattern'
  reply: '#0X(?P<packed>[0-9A-F]{64})$'
