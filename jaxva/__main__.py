from jaxva.cli import main

main()
