from cedist.methods.base import SurveyBase


class CellsMethods(SurveyBase):
    pass
