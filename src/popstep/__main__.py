from popstep.cli import main

main()
