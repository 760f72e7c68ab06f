name: poissonlbp
display_name: poissonlbp
categories: [Image Processing]
contributions:
  commands:
    - id: poissonlbp.restore
      title: Restore photon counts
      python_name: poissonlbp._napari.widget:RestoreWidget
  widgets:
    - command: poissonlbp.restore
      display_name: Restore
