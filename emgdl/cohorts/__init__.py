"""Who was recorded: the simulator, the public sets, or a folder. `emgdl.data` exports them."""
