# Builds the messages and lays out the package. colcon runs this, and so does setup.py for pip.
cmake_minimum_required(VERSION 3.21)
project(tank_control C CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

include(cmake/drop_missing_includes.cmake)
include(cmake/export_venv.cmake)

file(GLOB messages RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES std_msgs)
drop_missing_includes()

# ament_python_install_package would clash with the generator, which has already claimed the package's name.
ament_get_python_install_dir(python_folder)
install(DIRECTORY tank_control DESTINATION "${python_folder}" PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config DESTINATION "${python_folder}/${PROJECT_NAME}")
install(FILES ${messages} DESTINATION "${python_folder}/${PROJECT_NAME}/message_files")
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

# The executables keep the Python that built them, so a venv need not be active when they are launched.
set(LAUNCHER "\"${Python3_EXECUTABLE}\"" CACHE STRING "The shell words with which the executables start Python")

function(install_executable name module)
  configure_file(cmake/executable.in executables/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/${name}" DESTINATION lib/${PROJECT_NAME})
endfunction()

foreach(node simulator hardware estimator controller reference recorder player signals)
  install_executable(${node} tank_control.nodes.${node})
endforeach()
install_executable(dashboard tank_control.dashboard.server)
install_executable(tankctl tank_control)
install(PROGRAMS "${PROJECT_BINARY_DIR}/executables/tankctl" DESTINATION bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
