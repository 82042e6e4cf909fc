"""The flow itself, on plain arrays: events, the queue, speeds, blocks and windows."""
