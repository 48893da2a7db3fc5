# For primary configs that name this page. `--help` itself is texgibbs/app/settings/help.py.
defaults: [default]
app_name: texgibbs
