"""English words that say nothing of a text's subject."""

_WORDS = """
about above according across after afterwards again against all almost alone along already also although always am
among an and another any anybody anyhow anyone anything anyway anywhere are around as at be became because become
becomes becoming been before behind being below beside besides between beyond both but by can cannot could did do does
doing done down due during each eg either else elsewhere enough especially etc even ever every everyone everything
everywhere except few first five for former formerly four from further furthermore get gets give given gives go goes
had has have having he hence her here hereby herein hers herself him himself his how however ie if in indeed into is it
its itself just last latter least less like made mainly make makes many may me meanwhile might mine more moreover most
mostly much must my myself namely neither never nevertheless next no nobody none nor not nothing now nowhere of off
often on once one only onto or other others otherwise our ours ourselves out over own per perhaps quite rather really
same see seem seemed seeming seems several shall she should since so some somehow someone something sometimes somewhat
somewhere still such take than that the their theirs them themselves then there thereafter thereby therefore therein
thereof these they this those though three through throughout thus to together too toward towards two under unless
until up upon us very via was we well were what whatever when whenever where whereas whereby wherein wherever whether
which while who whoever whole whom whose why will with within without would yet you your yours yourself yourselves
"""
STOP_WORDS = frozenset(_WORDS.split())
