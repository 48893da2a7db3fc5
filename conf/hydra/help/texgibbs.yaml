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
    texgibbs nuts.png experiment=spectral size=[512,512]
    texgibbs -m fur.png seed=0,1,2
    texgibbs resume=runs/fur

  experiment=NAME chooses what to do:
    frame         learn a maximum-entropy model of the greys (the default)
    spectral      match histograms: the best-looking results, in colour, or to fill a hole
    csa           a field of pixel pairs, by Controllable Simulated Annealing
    sketch        sparse image bases, and a model of their layout
    sample        new pictures from a saved model
    blend         one picture that passes from one model's texture to another's
    design        a model from histograms or moments that you give
    discriminate  score the border between two textures
    segment       find texture boundaries and regions
    classify      label images from a folder of examples
    paper/NAME    rerun a published experiment, from the list below

  $APP_CONFIG_GROUPS
  Keys and their values (add experiment=NAME to see another's):
  $CONFIG
  Hydra's own flags: texgibbs --hydra-help
