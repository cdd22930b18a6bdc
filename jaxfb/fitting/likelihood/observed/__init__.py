"""The recording as every fit takes it: its ISIs in clock steps, their bins, and whether they come in bursts.

May import: recordings, recordings.contents.
"""
