"""One file a command. Each imports the library only once it runs, so that `--help` stays quick."""
