pkg_check_modules(RE2 REQUIRED IMPORTED_TARGET re2)
find_library(CCTZ_LIBRARY cctz REQUIRED)

pillion_library(pillion_expr
  SOURCES cel/arithmetic.cpp cel/collections.cpp cel/comparison.cpp cel/context.cpp
          cel/conversions.cpp cel/evaluator.cpp cel/functions.cpp cel/lexer.cpp cel/parser.cpp
          cel/pattern.cpp cel/program.cpp cel/time.cpp
          schema/compiler.cpp schema/links.cpp schema/schema.cpp schema/shapes.cpp schema/values.cpp
          sql/filter.cpp sql/lexer.cpp sql/operators.cpp sql/parser.cpp sql/properties.cpp
  USES pillion_base pillion_cloudevents
  HIDES PkgConfig::RE2 ${CCTZ_LIBRARY})
