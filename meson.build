project(
  'osga', 'c',
  meson_version: '>=1.5',
  default_options: ['buildtype=release', 'b_ndebug=if-release', 'warning_level=0'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
threads = dependency('threads')
numpy_headers = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
numpy = declare_dependency(
  compile_args: ['-I' + numpy_headers, '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION'],
)
libm = cc.find_library('m', required: false)

# None of these changes a value. They let loops with sqrt, a comparison or a marked sum vectorise.
add_project_arguments(
  cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math', '-fopenmp-simd'),
  language: 'c',
)

# The layers, from the bottom: a module imports only from its own folder and those before it.
# Each folder's meson.build lists its modules, and says of each how hard to optimise it.
folders = [
  'kernels', 'linalg', 'operators', 'atoms', 'terms', 'systems', 'domains', 'model', 'verify',
  'certify', 'steps', 'splitting', 'driver',
]
included = []  # the parts of modules that are in files of their own
sources = {}
kinds = {}
headers = []
foreach folder : folders
  subdir('src' / folder)
  foreach name, kind : modules
    sources += {name: meson.project_source_root() / 'src' / folder / name}
    kinds += {name: kind}
  endforeach
  headers += include_directories('src' / folder)
endforeach
translator = files('src/translate.py')
subdir('osga/_core')

caches = run_command(
  py, '-c', 'import pathlib; print(*(p.relative_to("osga") for p in pathlib.Path("osga").rglob("__pycache__")))',
  check: true,
).stdout().split()
install_subdir(
  'osga',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: ['_core/meson.build'],
  exclude_directories: caches,
)
