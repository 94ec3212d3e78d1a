"""The process of a node: joining a run, its links, and its loop over rounds."""
