// What the form calls things, where the spec's own names and descriptions would read poorly.

export const TITLES = {
  alpha: "Alpha",
  anatomy_series: "DICOM series of the anatomy",
  ar_order: "Autoregressive order",
  delay_s: "Delay (s)",
  dof: "Degrees of freedom",
  drop_volumes: "Volumes to drop",
  epoch_s: "Epoch (s)",
  forming_p: "Cluster-forming p",
  forming_z: "Cluster-forming z",
  fwhm_mm: "FWHM (mm)",
  high_pass_s: "High-pass cut-off (s)",
  hrf: "Haemodynamic response",
  joint: "Correct across methods",
  margin_voxels: "Margin round the known region (voxels)",
  noise: "Noise model",
  paradigm: "Block paradigm",
  permutations: "Null fields",
  rest_s: "Rest (s)",
  series: "DICOM series",
  smooth_fwhm_mm: "Smoothing, FWHM (mm)",
  tail: "Effects to look for",
  task_s: "Task (s)",
  test: "Voxelwise test",
  tr: "TR (s)",
  variance_fwhm_mm: "Variance smoothing, FWHM (mm)",
};

export const HELP = {
  blocks: "The column that pairs or groups the maps, such as the subject's id.",
  contrast:
    "A name, or a difference such as “a - b”. Several, separated by semicolons, give an F test.",
  alpha: "The error rate that each method is to hold.",
  dof: "Two numbers for F; n − 2 for r.",
  formula: "The model, in the table's columns, such as “group + age”.",
  hrf: "The shape that events are convolved with.",
  paradigm: "If you have no events file: rest and task in turn.",
  permutations: "Permutations or simulations. More give finer p-values and take longer.",
  seed: "The same seed gives the same result.",
  statistic: "What the map holds.",
  tr: "Seconds between volumes.",
};

export const OPTION_TITLES = {
  true: "Yes",
  false: "No",
  positive: "Positive",
  negative: "Negative",
  both: "Both signs",
  one_minus_p: "1 − p",
  spm: "SPM",
  glover: "Glover",
  estimate: "Estimate it",
  white: "White",
  gaussian: "Gaussian",
  acf: "Gaussian with a long tail",
  gmrf: "Gauss-Markov",
  glm: "General linear model",
  t_test: "t test",
  correlation: "Correlation",
  kl: "Kullback-Leibler divergence",
  kl_tsallis: "Tsallis divergence",
  bayes_pixel: "Bayesian posterior",
};

export const CONTROLS = {
  fwer: "family-wise error",
  fdr: "false discovery rate",
  fpr: "per-voxel error",
  none: "no error control",
};
