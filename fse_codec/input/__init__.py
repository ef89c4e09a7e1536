"""Opening files, pipes and network input, and handing over their packets with the gaps named."""
