from lightkeeper.cli import main

main()
