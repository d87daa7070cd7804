"""What every method needs to know and no user should have to say: noise, drift rates, spikes, jumps."""
