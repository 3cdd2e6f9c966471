from mtrl.cli.main import main

main()
