app_name: texgibbs
header: ""
footer: ""
template: |
  texgibbs learns a Gibbs texture model from one picture, and samples new, tileable ones.

  usage: texgibbs [-m] [IMAGE] [key=value ...]

  IMAGE is the exemplar. Without it a built-in photograph is used. -m runs a sweep.

  examples:
    texgibbs fur.png out=runs/fur
    texgibbs experiment=sample model=runs/fur/model.pt size=[512,512] samples=4
    texgibbs -m fur.png seed=0,1,2
    texgibbs resume=runs/fur

  Choose the method with experiment=NAME, as in experiment=sample:
  $APP_CONFIG_GROUPS
  Keys and their values (add experiment=NAME to see another's):
  $CONFIG
  Hydra's own flags: texgibbs --hydra-help
