# Sixteen PE44820 shifters behind an Arduino Mega, which resets when the port opens. Source:
# github.com/kobeprior99/Gui_Controlled_Phased_Array, Arduino/main_optimized_spi.
# Nothing frames a beam, so one lost byte shifts all later ones until the port is opened again.
version: 1
elements: 16
bits: 8
port: {baud: 115200}
boot_s: 3
terminator: ''
array: '{codes:raw}'
settle_s: 0.002
