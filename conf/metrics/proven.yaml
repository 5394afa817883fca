# Also log a secrecy rate that a random code is proven to achieve. See docs/proven.md.
proven: true
