site_name: Ultracap
site_description: The open controller for ultracapacitor modules
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [.ci/site_pages.py]
plugins: [search]
theme:
  name: readthedocs
  highlightjs: false # it would come from another server
  navigation_depth: 2
extra_css: [site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Try it:
      - Ultracap: index.md
      - getting-started.md
      - safety.md
  - Guides:
      - vehicle.md
      - packs.md
      - inverter.md
      - backup.md
      - starter.md
      - laboratory.md
  - Build the controller:
      - hardware.md
      - bought-boards.md
      - boards.md
      - front-ends.md
      - wires.md
  - Run it:
      - configuring.md
      - monitoring.md
      - troubleshooting.md
      - upgrading.md
  - Design and simulate:
      - engineering.md
      - simulating.md
      - scenarios.md
  - How it works:
      - measuring.md
      - health.md
      - saving.md
      - architecture.md
  - Reference:
      - settings.md
      - protocol.md
      - api.md
      - figures.md
      - CONTRIBUTING.md
