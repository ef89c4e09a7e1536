"""The decoding loop: decode a picture, find its damage, conceal it, go on."""
