"""The command line. Libraries are imported late, so that help is instant."""
