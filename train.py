"""Train and test a model: `python train.py model=cnn_lstm denoise=gcd`. See `--help`."""

from emgdl.cli.train import main

if __name__ == "__main__":
    main()
