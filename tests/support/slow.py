SLOW = ()
QUICK = ()
