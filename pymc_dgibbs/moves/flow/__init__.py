"""The flow of dynamical Gibbs, which moves one coordinate at a time."""
