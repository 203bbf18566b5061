name: napari-ftnn
display_name: F-TNN
visibility: public
categories: ["Image Processing", "Segmentation", "IO"]
contributions:
  commands:
    - id: napari-ftnn.damage
      title: "Mask / corrupt: damage a copy of an image, to test a repair"
      python_name: napari_ftnn._gui.docks.damage:DamageWidget
    - id: napari-ftnn.complete
      title: "Complete: inpaint a lesion or missing voxels"
      python_name: napari_ftnn._gui.docks.complete:CompleteWidget
    - id: napari-ftnn.restore
      title: "Restore: find and repair noise and unmarked damage"
      python_name: napari_ftnn._gui.docks.restore:RestoreWidget
    - id: napari-ftnn.separate
      title: "Separate: background subtraction, impulse noise"
      python_name: napari_ftnn._gui.docks.separate:SeparateWidget
    - id: napari-ftnn.compare
      title: "Compare: score layers and methods against a reference"
      python_name: napari_ftnn._gui.docks.compare:CompareWidget
    - id: napari-ftnn.trim
      title: "Trim clip: fewer frames, no colour or fewer pixels"
      python_name: napari_ftnn._gui.docks.trim:TrimWidget
    - id: napari-ftnn.sample_brain
      title: Open the brain MRI sample
      python_name: napari_ftnn._gui.state.reading:brain
    - id: napari-ftnn.sample_lesion
      title: Open the MRI sample with a made-up lesion
      python_name: napari_ftnn._gui.state.reading:lesion
    - id: napari-ftnn.sample_noisy
      title: Open the MRI sample with noise and bad slices
      python_name: napari_ftnn._gui.state.reading:noisy
    - id: napari-ftnn.sample_street
      title: Open the surveillance sample
      python_name: napari_ftnn._samples:street
    - id: napari-ftnn.read
      title: Open a scan, a microscope stack or a video
      python_name: napari_ftnn._gui.state.reading:get_reader
    - id: napari-ftnn.write_nifti
      title: Save as NIfTI
      python_name: napari_ftnn._io.plugin:write_layer
    - id: napari-ftnn.write_nifti_as_source
      title: Save as NIfTI in the source's number type
      python_name: napari_ftnn._io.plugin:write_nifti_as_source
    - id: napari-ftnn.write_volume
      title: Save with its geometry
      python_name: napari_ftnn._io.plugin:write_layer
    - id: napari-ftnn.open
      title: Open with F-TNN…
      python_name: napari_ftnn._gui.docks.opening:ask_and_open
    - id: napari-ftnn.write_video
      title: Save as video
      python_name: napari_ftnn._io.plugin:write_layer
    - id: napari-ftnn.write_matlab
      title: Save as MATLAB
      python_name: napari_ftnn._io.plugin:write_layer

  widgets:
    - {command: napari-ftnn.damage, display_name: Mask / corrupt}
    - {command: napari-ftnn.complete, display_name: Complete}
    - {command: napari-ftnn.restore, display_name: Restore}
    - {command: napari-ftnn.separate, display_name: Separate (RPCA)}
    - {command: napari-ftnn.compare, display_name: Compare}
    - {command: napari-ftnn.trim, display_name: Trim clip}

  menus:
    napari/file/io_utilities:
      - command: napari-ftnn.open
    napari/layers/data:
      - command: napari-ftnn.damage
      - command: napari-ftnn.trim
    napari/layers/filter:
      - command: napari-ftnn.complete
      - command: napari-ftnn.restore
      - command: napari-ftnn.separate
    napari/layers/measure:
      - command: napari-ftnn.compare

  sample_data:
    - key: brain
      display_name: Brain MRI (Colin27, from MRIcron, BSD-3-Clause)
      command: napari-ftnn.sample_brain
    - key: lesion
      display_name: Brain MRI with a made-up lesion (Colin27, BSD-3-Clause)
      command: napari-ftnn.sample_lesion
    - key: noisy
      display_name: Brain MRI with added noise and bad slices (Colin27, BSD-3-Clause)
      command: napari-ftnn.sample_noisy
    - key: street
      display_name: Surveillance clip (from OpenCV, Apache-2.0)
      command: napari-ftnn.sample_street

  readers:
    - command: napari-ftnn.read
      accepts_directories: true
      # Pictures are left to napari. Names that end in digits are DICOM files with no extension.
      filename_patterns:
        [
          "*.nii", "*.nii.gz", "*.hdr", "*.img", "*.hdr.gz", "*.img.gz", "*.mgz", "*.mgh",
          "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.dcm", "*.dicom", "*.ima", "*.tif", "*.tiff",
          "*.mat", "*.avi", "*.mp4", "*.mov", "*.mkv", "*.mpg", "*.mpeg", "*.y4m", "*.m4v",
          "*.webm", "*.wmv", "*.asf", "*.ts", "*.mts", "*.m2ts", "*.m2t", "*.3gp", "*.3g2",
          "*.flv", "*.mxf", "*.ogv", "*.dv", "*.vob", "*.mod", "*.tod", "*.dav", "*.h264",
          "*.264", "*.h265", "*.265", "*.hevc", "*.mjpeg", "*.mjpg", "*[0-9][0-9]"
        ]

  # A writer takes one kind of layer, so images and labels are listed apart.
  writers:
    - command: napari-ftnn.write_nifti
      display_name: NIfTI
      layer_types: [image]
      filename_extensions: [".nii.gz", ".nii"]
    - command: napari-ftnn.write_nifti
      display_name: NIfTI
      layer_types: [labels]
      filename_extensions: [".nii.gz", ".nii"]
    - command: napari-ftnn.write_nifti_as_source
      display_name: NIfTI in the source's number type
      layer_types: [image]
      filename_extensions: [".nii.gz", ".nii"]
    - command: napari-ftnn.write_volume
      display_name: Scan or stack, with its geometry
      layer_types: [image]
      filename_extensions: [".nrrd", ".mha", ".mhd", ".mgz", ".mgh", ".hdr", ".ome.tif", ".tif", ".zarr"]
    - command: napari-ftnn.write_volume
      display_name: Scan or stack, with its geometry
      layer_types: [labels]
      filename_extensions: [".nrrd", ".mha", ".mhd", ".mgz", ".mgh", ".hdr", ".ome.tif", ".tif", ".zarr"]
    - command: napari-ftnn.write_video
      display_name: Video
      layer_types: [image]
      filename_extensions: [".mp4", ".mov", ".mkv", ".avi"]
    - command: napari-ftnn.write_video
      display_name: Video
      layer_types: [labels]
      filename_extensions: [".mp4", ".mov", ".mkv", ".avi"]
    - command: napari-ftnn.write_matlab
      display_name: MATLAB
      layer_types: [image]
      filename_extensions: [".mat"]
    - command: napari-ftnn.write_matlab
      display_name: MATLAB
      layer_types: [labels]
      filename_extensions: [".mat"]
