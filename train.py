"""Train and score a model, for example: python train.py +experiment=otm seed=0..4 -m"""

from lightning_modules.entry import main

if __name__ == "__main__":
    main()
