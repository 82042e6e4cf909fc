"""Labels flow with their conjugate parameters integrated out."""
