# A vendor's `ros2 launch` runs on the system's Python even while a venv is active, and the launch files import this
# package. So sourcing the workspace also brings the libraries of the venv that built it.
option(EXPORT_VENV "Put the libraries of the venv that builds the package on the workspace's PYTHONPATH" ON)
execute_process(
  COMMAND "${Python3_EXECUTABLE}" -c
    "import sys, sysconfig; print(sysconfig.get_path('purelib') if sys.prefix != sys.base_prefix else '')"
  OUTPUT_VARIABLE libraries OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
if(EXPORT_VENV AND libraries)
  file(WRITE "${PROJECT_BINARY_DIR}/venv.dsv" "prepend-non-duplicate;PYTHONPATH;${libraries}\n")
  ament_environment_hooks("${PROJECT_BINARY_DIR}/venv.dsv")
endif()
