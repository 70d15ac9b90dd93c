from crgraph.cli import main

main()
