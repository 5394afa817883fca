defaults:
  - _self_
  - system: n8_k4_m4
  - csi: perfect
  - threat: paper
  - objective: sum
  - algorithm: joint
  - channel: one_ring
  - metrics: null
  - search: null
  - plan: null
  - experiment: null
  - override hydra/sweeper: fblsec
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

system:
  power_dbm: 20
  blocklength: 200  # inf is allowed
  noise_density_dbm_hz: -174
  bandwidth_hz: 10.0e+6
  noise_figure_db: 5
  eavesdropper_noise_dbm: null  # null: the users' noise
  error_caps: [1.0e-6, 2.0e-6]  # evenly spaced over users; or one value, or one for each
  leakage_caps: [1.0e-6, 2.0e-6]  # likewise over eavesdroppers
  eavesdropper_antennas: 1  # in a file, this many consecutive links are one eavesdropper
  dispersion: iid  # the paper's; or awgn
  power_constraint: total  # or per_antenna

tradeoff:
  w: 0.01  # the weight of rate against error and leakage
  leakage_weight: 1
  floor: 1.0e-20  # the least level that Phase II sets
  rate_infinite: shared  # one R_inf for all algorithms; or own: each algorithm's

metrics: {}  # your own, each as NAME: file.py:function

draws: 1000  # a channel file gives all of its own, unless this is given
seed: 0
threads: null  # null: all usable cores
chunk: null  # draws solved at a time; null: chosen to fit in memory

store: mlruns
databases:  # URLs in place of the store's SQLite files
  mlflow: null
  optuna: null
project: fblsec  # the MLflow experiment
label: null  # a name for the sweep, or for a single run
resume: false
export: null  # npz or mat: also write the channels and the solution in that format

hydra:
  job:
    name: fblsec
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  help:
    template: |
      usage: python run.py [-m] [KEY=VALUE ...]      (installed: fblsec run ...)

        python run.py                                             one run of Algorithm 2
        python run.py -m csi=perfect,partial algorithm=gpi,rzf    a sweep
        python run.py -m experiment=rate_vs_power                 a figure of the paper
        python run.py search=tune                                 the best alpha
        python run.py search=pareto search.trials=200             a search for the front

      --config-dir FOLDER adds config files of your own; --hydra-help lists Hydra's flags.

      Groups, as in algorithm=direct:

      $APP_CONFIG_GROUPS
      Values, as in system.power_dbm=30:

      $CONFIG
