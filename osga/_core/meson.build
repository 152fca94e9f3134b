# A 'kernel' has vectorised loops, and gets the build's own level. A module with plain 'loops' and
# one that is only 'glue' between kernels compile in a half and a third of the time.
levels = {'kernel': [], 'loops': [], 'glue': []}
if get_option('optimization') == '3'
  levels += {'loops': ['optimization=1'], 'glue': ['optimization=g']}
endif

# These only shorten the build. Most of a module handles Python objects: src/prelude.h makes that
# code smaller, and src/translate.py explains GLUE.
quick = []
glue = ['-DGLUE=']
if cc.get_argument_syntax() == 'gcc'
  quick += ['-include', meson.project_source_root() / 'src/prelude.h']
endif
if cc.get_id() == 'gcc'
  quick += [
    '-DCYTHON_SMALL_CODE=__attribute__((cold,optimize("O0")))',  # initialisation, which runs once
    '-ftrack-macro-expansion=0',
  ]
  if host_machine.cpu_family() == 'x86_64'  # which reorders instructions itself
    quick += ['-fno-schedule-insns2', '-fno-gcse-after-reload']
  endif
  if get_option('optimization') == '3'
    glue = ['-DGLUE=__attribute__((optimize("Og")))']
  endif
endif

# One copy of Cython's memoryview code serves every module.
utility = custom_target(
  output: '_cyutility.c',
  command: [py, '-m', 'cython', '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module(
  '_cyutility',
  utility,
  c_args: quick,
  override_options: levels['glue'],
  subdir: 'osga/_core',
  install: true,
)

# Cython finds osga._core.NAME as osga/_core/NAME.pxd, so the .pxd files are gathered here.
gathered = [fs.copyfile(meson.project_source_root() / 'src/kernels/roots.pxd')]  # all inline
foreach name, source : sources
  if fs.exists(source + '.pxd')
    gathered += fs.copyfile(source + '.pxd')
  endif
endforeach

# Two translators, so that two cores work while Cython starts only twice.
foreach half : [0, 1]
  names = []
  inputs = []
  outputs = []
  foreach k : range(half, sources.keys().length(), 2)
    name = sources.keys()[k]
    names += name
    inputs += sources[name] + '.pyx'
    outputs += name + '.c'
  endforeach
  translated = custom_target(
    'translate@0@'.format(half),
    input: inputs,
    output: outputs,
    depends: gathered,
    depend_files: included,
    command: [
      py, translator, meson.project_build_root(), '@OUTDIR@',
      get_option('boundscheck').to_string(), '@INPUT@',
    ],
  )
  foreach k : range(names.length())
    py.extension_module(
      names[k],
      translated[k],
      c_args: quick + glue,
      include_directories: headers,
      dependencies: {
        'threads': [openmp, threads],
        'blas': [threads],
        'oracle': [libm, numpy],
      }.get(names[k], [libm]),
      override_options: levels[kinds[names[k]]],
      subdir: 'osga/_core',
      install: true,
    )
  endforeach
endforeach
